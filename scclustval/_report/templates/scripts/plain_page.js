// Starts a page without an assessment or an audit, whose only control copies the methods.

import { byId, copyOnClick } from "./dom.js";

byId("copy-methods").hidden = false;
copyOnClick("copy-methods", "methods-text");
