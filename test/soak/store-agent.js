// A process that runs store operations as it is told to, for the model test. Messages are named by their digests.
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultConfig } from '../../src/config/config.ts';
import { loadProfile } from '../../src/config/profile.ts';
import { UserMail } from '../../src/store/index.ts';
import { createLog } from '../../src/system/log.ts';

const { profile } = loadProfile(JSON.parse(process.argv[2]), defaultConfig());
const store = new UserMail({ staysOpen: true }).storeFor(
  profile,
  createLog(() => {}),
);
const open = (name) => store.folder(name);

async function find(name, digests) {
  return [...(await open(name).refresh())].filter(({ digest }) => digests.includes(digest));
}

const operations = {
  async look({ folder }) {
    let announced = await open(folder).announce();
    // The other process may have nmh's lock for a moment.
    while (announced.snapshot.count < open(folder).snapshot.count || open(folder).whyUnsure) {
      await sleep(20);
      announced = await open(folder).announce();
    }
    const { snapshot, generation } = announced;
    return { generation, messages: Array.from(snapshot, ({ id }) => open(folder).snapshot.get(id)) };
  },
  async append({ folder, texts, flags, keywords }) {
    const messages = [];
    for (const text of texts) {
      messages.push(open(folder).startMessage({ origin: 'client', flags, keywords }));
      messages.at(-1).write(Buffer.from(text));
    }
    await open(folder).append(messages);
  },
  async copy({ folder, digests, to }) {
    await open(folder).copy(await find(folder, digests), open(to), { origin: 'client' });
  },
  async move({ folder, digests, to }) {
    await open(folder).move(await find(folder, digests), open(to), { origin: 'client' });
  },
  async remove({ folder, digests, unlink }) {
    await open(folder).remove(await find(folder, digests), { unlink });
  },
  async flag({ folder, digests, flags, keywords }) {
    await open(folder).setFlags(await find(folder, digests), () => ({ flags, keywords }));
  },
};

process.on('message', (request) =>
  operations[request.type](request).then(
    (result) => process.send({ result }),
    (error) => process.send({ error: error.stack }),
  ),
);
