import { render } from "preact";
import { App } from "./app.tsx";
import { keepFocus } from "./focus.ts";

const root = document.getElementById("root") as HTMLElement;
keepFocus(root);
render(<App />, root);
