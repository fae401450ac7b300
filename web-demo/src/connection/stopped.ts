// What the page turns into once the ARI has failed a check. Only the user can connect anew.

import type { AriError } from "trusted-ari";
import { fill, find } from "../dom.js";
import { sentence } from "../format.js";
import { showDisconnected } from "./status.js";

const notice = find("#stopped");

/** Whether the ARI has failed a check. */
export const stopped = (): boolean => !notice.hidden;

/** Takes the SDK's `onTampered`. Says what happened. */
export function showStopped({ message }: AriError): void {
  showDisconnected();
  fill(find("#stopped-cause"), sentence(message));
  // The same chat would give a cheating ARI the same secrets to guess at.
  find("#reconnect").onclick = () => {
    history.replaceState(null, "", location.pathname);
    location.reload();
  };
  notice.hidden = false;
  find<HTMLDialogElement>("#tools").close();
}
