// npm runs this before it packs, and when it installs from a git URL: neither has dist/ otherwise.
import { CLEAN_INSTALL, hasDevPackages, run } from "./install.js";
import { provideToolsNode } from "./tools-node.js";

const { npm_config_global, npm_config_install_links, _PACOTE_NO_PREPARE_: fromGit } = process.env;
// npm would link its temporary clone into the global folder, and then unpack over that link.
if (fromGit && npm_config_global === "true" && npm_config_install_links !== "true") {
  console.error("To install Tollgate from git with --global, add --install-links.");
  process.exit(1);
}

// A global install from git, and `npm start`, leave out packages that a build with types needs.
if (!hasDevPackages()) run("npm", [...CLEAN_INSTALL, "--global=false", "--ignore-scripts"]);
// It also runs after `npm ci` in a checkout, which should leave the tools ready for use.
if (!fromGit && ["ci", "install"].includes(process.env.npm_command ?? "")) provideToolsNode();
if (!process.env.TOLLGATE_BUILD_FOLLOWS) run("npm", ["run", "--global=false", "--silent", "build"]);
