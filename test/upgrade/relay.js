// Settings for the built-in send, with a relay of the test's own.
import { sink } from '../support/servers.js';

/** `options` are the sink's. */
export async function sendThroughSink(home, options, settings = '') {
  const relay = await sink(options);
  const sending = `sendproc: builtin\nDraft-Folder: drafts\nrelay: smtp://127.0.0.1:${relay.port}\n`;
  home.write('.mhpopdrc', `incproc:\nLocal-Mailbox: reader@example.org\n${sending}${settings}`);
  return relay;
}
