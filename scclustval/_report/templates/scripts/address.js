// The view and the choice in the address, for links and for the browser's Back.

import { findView } from "./data.js";
import { change, state, subscribe } from "./state.js";

const openingView = state().view;
const hashOf = ({ view, choice }) => `#${new URLSearchParams(choice ? { view, choice } : { view })}`;
let isReading = false;

function readAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const view = findView(address.get("view")) ? address.get("view") : openingView;
  isReading = true;
  change({ view, choice: address.get("choice") });
  isReading = false;
}

function writeAddress(now, before) {
  if (isReading || hashOf(now) === hashOf(before)) return;
  try {
    history.pushState(null, "", location.href.split("#")[0] + hashOf(now));
  } catch {
    // A sandboxed frame may not change its address, and the page does not need it to.
  }
}

export function followAddress() {
  subscribe(writeAddress);
  addEventListener("hashchange", readAddress);
  readAddress();
}
