import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Self } from "./api.ts";

/** The key that is signed in, once the functions have said what it is. */
export const SignedIn = createContext<Self | undefined>(undefined);

/** What to offer the key that is signed in. The functions decide what it may really do. */
export function useCan(): { change: boolean; allTenants: boolean } {
  const self = useContext(SignedIn);
  return { change: self?.role === "admin", allTenants: self !== undefined && !self.tenants };
}
