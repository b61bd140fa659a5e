const LABEL = /(\w+)="((?:[^"\\\n]|\\.)*)"/gs;

/** The samples of Prometheus text, each as `{series, name, labels, value}`. */
export function samplesIn(text) {
  return text
    .split("\n")
    .filter((line) => line !== "" && !line.startsWith("#"))
    .map((line) => {
      const [, series, name, value] = /^((\w+).*) (\S+)$/s.exec(line);
      const labels = Array.from(series.matchAll(LABEL), ([, label, quoted]) => [
        label,
        quoted.replace(/\\(.)/g, (_, it) => (it === "n" ? "\n" : it)),
      ]);
      return { series, name, labels: Object.fromEntries(labels), value: Number(value) };
    });
}

/** Scrapes. `of` gives one gauge's values, each under its labels' values with spaces between. */
export async function scrapeOf(api, query = "") {
  const text = String(await api.must("GET", `/v1/metrics${query}`));
  const samples = samplesIn(text);
  const of = (gauge) =>
    Object.fromEntries(
      samples
        .filter(({ name }) => name === `tollgate_${gauge}`)
        .map(({ labels, value }) => [Object.values(labels).join(" "), value]),
    );
  return { text, samples, of };
}
