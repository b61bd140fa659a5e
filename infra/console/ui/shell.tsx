import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import type { Self } from "./api.ts";
import { SignedIn } from "./can.ts";
import { useGet } from "./load.ts";
import { Audit } from "./pages/audit.tsx";
import { Authorities } from "./pages/authorities.tsx";
import { Authority } from "./pages/authority.tsx";
import { Device } from "./pages/device.tsx";
import { Devices } from "./pages/devices.tsx";
import { Gateways } from "./pages/gateways.tsx";
import { Groups } from "./pages/groups.tsx";
import { Issuers } from "./pages/issuers.tsx";
import { Keys } from "./pages/keys.tsx";
import { Overview } from "./pages/overview.tsx";
import { Tenants } from "./pages/tenants.tsx";
import { Heading } from "./parts/layout/heading.tsx";
import { Loaded } from "./parts/layout/loaded.tsx";
import { TenantPicker } from "./parts/layout/tenant-picker.tsx";
import { link, replace, route } from "./route.ts";
import { signOut } from "./session.ts";

const PAGES = [
  { name: "overview", title: "Overview", View: Overview },
  { name: "devices", title: "Devices", View: Devices, One: Device },
  { name: "groups", title: "Groups", View: Groups },
  { name: "authorities", title: "Authorities", View: Authorities, One: Authority },
  { name: "issuers", title: "Issuers", View: Issuers },
  { name: "tenants", title: "Tenants", View: Tenants },
  { name: "gateways", title: "Gateways", View: Gateways, needsAllTenants: true },
  { name: "keys", title: "Keys", View: Keys, needsAllTenants: true },
  { name: "audit", title: "Audit", View: Audit },
];

/** The frame of the signed-in console: its header, and the page that the address names. */
export function Shell(): VNode {
  const whoami = useGet<Self>("whoami");
  const self = whoami.data;
  const { tenant, page, id } = route.use();
  const defaultTenant = self?.tenants?.[0] ?? "default";
  useLayoutEffect(() => {
    if (self && !tenant) replace(link(defaultTenant, "overview"));
  }, [self, tenant, defaultTenant]);

  const pages = PAGES.filter(({ needsAllTenants }) => !needsAllTenants || !self?.tenants);
  const current = pages.find(({ name }) => name === page);
  const isCovered = !self?.tenants || self.tenants.includes(tenant ?? "");
  const shownTenant = tenant && isCovered ? tenant : defaultTenant;

  function view(self: Self): VNode {
    if (current && isCovered)
      return current.One && id ? (
        <current.One tenant={shownTenant} id={id} />
      ) : (
        <current.View tenant={shownTenant} self={self} />
      );
    return (
      <>
        <Heading title="Nothing here" />
        <p>
          This page does not exist, or your key does not cover it.{" "}
          <a href={link(defaultTenant, "overview")}>Go to the overview</a>
        </p>
      </>
    );
  }

  return (
    <SignedIn value={self}>
      <header class="top">
        <button type="button" class="skip" onClick={() => document.querySelector("h1")?.focus()}>
          Skip to the page
        </button>
        <span class="brand">Tollgate</span>
        {self && <TenantPicker tenant={shownTenant} page={current?.name ?? "overview"} />}
        <nav aria-label="Pages">
          {self &&
            pages.map(({ name, title }) => (
              <a key={name} href={link(shownTenant, name)} aria-current={name === page && "page"}>
                {title}
              </a>
            ))}
        </nav>
        <button type="button" onClick={() => signOut()}>
          Sign out
        </button>
      </header>
      <main key={`${tenant}/${page}/${id}`}>
        <Loaded from={self ? { data: self } : whoami}>{(self) => tenant && view(self)}</Loaded>
      </main>
    </SignedIn>
  );
}
