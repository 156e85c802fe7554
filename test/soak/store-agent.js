// A process that runs store operations as it is told to, for the model test. Messages are named by their digests.
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultConfig } from '../../src/config/config.ts';
import { loadProfile } from '../../src/config/profile.ts';
import * as store from '../../src/store/index.ts';

const { profile } = loadProfile(JSON.parse(process.argv[2]), defaultConfig());
const open = (name) => store.openFolder(profile, name);

async function find(name, digests) {
  return [...(await open(name).refresh())].filter(({ digest }) => digests.includes(digest));
}

const operations = {
  async look({ folder }) {
    let announced = await store.announce(open(folder));
    // New mail is held back while any refile of this user's runs, and that may be another test's.
    while (announced.snapshot.count < open(folder).snapshot.count) {
      await sleep(20);
      announced = await store.announce(open(folder));
    }
    const { snapshot, generation } = announced;
    return { generation, messages: Array.from(snapshot, ({ id }) => open(folder).snapshot.get(id)) };
  },
  async append({ folder, texts, flags, keywords }) {
    const messages = [];
    for (const text of texts) {
      messages.push(await store.NewMessage.create(open(folder), { origin: 'client', flags, keywords }));
      messages.at(-1).write(Buffer.from(text));
    }
    await store.append(open(folder), messages);
  },
  async copy({ folder, digests, to }) {
    await store.copy(open(folder), await find(folder, digests), open(to), { origin: 'client' });
  },
  async move({ folder, digests, to }) {
    await store.move(open(folder), await find(folder, digests), open(to), { origin: 'client' });
  },
  async remove({ folder, digests, unlink }) {
    await store.remove(open(folder), await find(folder, digests), { unlink });
  },
  async flag({ folder, digests, flags, keywords }) {
    await store.setFlags(open(folder), await find(folder, digests), () => ({ flags, keywords }));
  },
};

process.on('message', (request) =>
  operations[request.type](request).then(
    (result) => process.send({ result }),
    (error) => process.send({ error: error.stack }),
  ),
);
