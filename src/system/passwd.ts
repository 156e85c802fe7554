// The system's name service: files, LDAP or whatever nsswitch.conf names.
import os from 'node:os';
import { systemError } from './errors.ts';
import { declare, declareStruct, type LibcFunction } from './libc.ts';

export interface PasswdEntry {
  name: string;
  uid: number;
  gid: number;
  home: string;
  shell: string;
}

declareStruct('passwd', {
  name: 'str',
  password: 'void *',
  uid: 'uint32_t',
  gid: 'uint32_t',
  gecos: 'str',
  home: 'str',
  shell: 'str',
});
declareStruct('group', { name: 'str', password: 'void *', gid: 'uint32_t', members: 'void *' });

const getpwnam = declare('int getpwnam_r(str, _Out_ passwd *, void *, size_t, void *)');
const getpwuid = declare('int getpwuid_r(uint32_t, _Out_ passwd *, void *, size_t, void *)');
const getgrnam = declare('int getgrnam_r(str, _Out_ group *, void *, size_t, void *)');
const getgrouplist = declare('int getgrouplist(str, uint32_t, void *, void *)');

let strings = Buffer.alloc(16384);

function lookUp<T extends object>(call: LibcFunction, key: string | number): T | undefined {
  // C would stop at the NUL and find another name.
  if (typeof key === 'string' && key.includes('\0')) return undefined;
  for (;;) {
    const entry = {} as T;
    const found = new BigUint64Array(new ArrayBuffer(8));
    const errno = call(key, entry, strings, strings.length, found);
    if (errno === 0 || errno === os.constants.errno.ENOENT) return found[0] === 0n ? undefined : entry;
    if (errno !== os.constants.errno.ERANGE) throw systemError(errno, 'name service');
    strings = Buffer.alloc(strings.length * 4);
  }
}

export function findUser(nameOrUid: string | number): PasswdEntry | undefined {
  const entry = lookUp<PasswdEntry>(typeof nameOrUid === 'string' ? getpwnam : getpwuid, nameOrUid);
  return entry && { name: entry.name, uid: entry.uid, gid: entry.gid, home: entry.home, shell: entry.shell };
}

/** The user's real name: the GECOS field up to its first comma. */
export function findFullName(name: string): string | undefined {
  return lookUp<{ gecos: string | null }>(getpwnam, name)?.gecos?.split(',')[0];
}

export function findGroupId(name: string): number | undefined {
  return lookUp<{ gid: number }>(getgrnam, name)?.gid;
}

/** The primary and supplementary groups of a user: the list that initgroups(3) would set. */
export function groupsOf(name: string, gid: number): number[] {
  const count = new Int32Array(new ArrayBuffer(4)).fill(64);
  for (;;) {
    const groups = new Uint32Array(new ArrayBuffer(4 * count[0]));
    if (getgrouplist(name, gid, groups, count) !== -1) return [...groups.subarray(0, count[0])];
  }
}
