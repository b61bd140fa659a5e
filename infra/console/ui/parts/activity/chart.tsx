import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { totalsOf } from "../../../../../shared/activity/totals.ts";
import type { TenantActivity } from "../../../../../shared/api/activity.ts";

export const RESULTS = [
  { result: "allow", label: "Allowed", tone: "good", bar: "good-bar" },
  { result: "deny", label: "Denied", tone: "bad", bar: "bad" },
  { result: "unavailable", label: "Unavailable", tone: "warn", bar: "warn-bar" },
  { result: "throttled", label: "Throttled", tone: "warn", bar: "accent" },
] as const;

const HEIGHT = 200;

/**
 * The data for stacked bars, with refusals at the bottom. Each series holds its own count plus
 * those below it.
 */
function seriesOf({ counts }: TenantActivity): uPlot.AlignedData {
  const steps = counts.map((it) => totalsOf([it]));
  return [
    counts.map(({ at }) => Date.parse(at) / 1000),
    ...RESULTS.map((_, at) =>
      steps.map((it) => RESULTS.slice(at).reduce((sum, { result }) => sum + it[result], 0)),
    ),
  ];
}

function optionsFor(box: HTMLElement): uPlot.Options {
  const colour = (name: string) => () => getComputedStyle(box).getPropertyValue(`--${name}`);
  const clock = (time: number): string =>
    new Date(time * 1000).toLocaleTimeString(undefined, { hour: "numeric", minute: "2-digit" });
  const short = new Intl.NumberFormat("en", { notation: "compact" });
  const axis = { stroke: colour("quiet"), ticks: { show: false } };
  return {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [8, 24, 0, 0],
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    legend: { markers: { width: 0, fill: (_, series) => `var(--${RESULTS[series - 1]?.bar})` } },
    scales: {
      // The last bar needs room to its right.
      x: { range: ({ data: [times] }, min, max) => [min, max + (times[1] ?? min) - min] },
      y: { range: (_plot, _min, max) => [0, Math.max(4, max * 1.1)] },
    },
    axes: [
      { ...axis, size: 28, space: 80, grid: { show: false }, values: (_, all) => all.map(clock) },
      {
        ...axis,
        size: 44,
        grid: { stroke: colour("line"), width: 1 },
        values: (_, all) => all.map((it) => (Number.isInteger(it) ? short.format(it) : "")),
      },
    ],
    series: [
      { label: "Time", value: (_, time) => (time ? clock(time) : "") },
      ...RESULTS.map(
        ({ label, bar }): uPlot.Series => ({
          label,
          fill: colour(bar),
          width: 0,
          paths: uPlot.paths.bars?.({ size: [0.8], align: 1 }),
          points: { show: false },
          value: ({ data }, top, series, step) =>
            step === null ? "" : (top - (data[series + 1]?.[step] ?? 0)).toLocaleString("en"),
        }),
      ),
    ],
  };
}

export function Chart({ activity }: { activity: TenantActivity }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  useLayoutEffect(() => {
    const element = box.current as HTMLElement;
    const made = new uPlot(optionsFor(element), [[], ...RESULTS.map(() => [])], element);
    plot.current = made;
    const sizes = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    sizes.observe(element);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.onchange = () => made.redraw();
    return () => {
      scheme.onchange = null;
      sizes.disconnect();
      made.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current?.setData(seriesOf(activity)), [activity]);
  return <div ref={box} class="chart" role="img" aria-label="Checks by result over the last day" />;
}
