// Waiting, pressing and typing in Thunderbird. These functions are sent along with each one that runs inside it.

/** Gives what `find` gives, once that is something. */
export async function until(find, what = String(find)) {
  // The window's own timers stand still while it shows a modal dialogue.
  const timers = ChromeUtils.importESModule('resource://gre/modules/Timer.sys.mjs');
  const deadline = Date.now() + 60_000;
  for (;;) {
    const found = find();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`waited in vain for ${what}`);
    await new Promise((resolve) => timers.setTimeout(resolve, 100));
  }
}

/** The element that a person could see and use, once there is one. It may be in a shadow tree. */
export function usable(root, selector) {
  const search = (node) => [
    ...node.querySelectorAll(selector),
    ...[...node.querySelectorAll('*')].flatMap((each) => (each.shadowRoot ? search(each.shadowRoot) : [])),
  ];
  const isUsable = (each) => each.checkVisibility({ visibilityProperty: true }) && !each.disabled;
  return until(() => search(root).find(isUsable), selector);
}

export async function press(root, selector) {
  const element = await usable(root, selector);
  // A click that opens a modal dialogue returns only when that closes.
  await new Promise((resolve) => {
    Services.tm.dispatchToMainThread(() => {
      Services.tm.dispatchToMainThread(resolve);
      element.click();
    });
  });
}

export async function type(root, selector, text) {
  const input = await usable(root, `input${selector}`);
  input.focus();
  input.setUserInput(String(text));
}

/** Picks from a list of the account dialogue by the words that it shows, in any case. */
export async function choose(root, selector, words) {
  const list = await usable(root, `select${selector}Select`);
  const isIt = (option) => option.label.toLowerCase() === words.toLowerCase();
  list.value = (await until(() => [...list.options].find(isIt), `the choice "${words}"`)).value;
  list.dispatchEvent(new Event('change', { bubbles: true, composed: true }));
}

/** The window whose address ends so, once it has loaded. */
export function windowAt(ending) {
  const isIt = ({ closed, document }) =>
    !closed && document.documentURI.endsWith(ending) && document.readyState === 'complete';
  return until(() => [...Services.wm.getEnumerator(null)].find(isIt), `the window ${ending}`);
}

/** The compose window, once one can type in it. */
export async function composeWindow() {
  const compose = await windowAt('messengercompose.xhtml');
  await until(() => compose.composeEditorReady);
  return compose;
}

export function accountDialogue() {
  return until(() => document.querySelector('account-hub-container')?.modal, 'the account dialogue');
}
