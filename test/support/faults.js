// Makes system calls fail in a server and all its processes, with errors that this machine cannot produce.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { scratch } from './home.js';

export class Faults {
  #directory = scratch();

  constructor() {
    // The front, which is not root, switches a fault off.
    fs.chmodSync(this.#directory, 0o777);
    this.library = path.join(this.#directory, 'faults.so');
    const source = path.join(import.meta.dirname, 'faults.c');
    execFileSync('gcc', ['-shared', '-fPIC', '-w', `-DSWITCHES="${this.#directory}"`, '-o', this.library, source]);
  }

  /** `call` is write, read, syncfs, sendmsg or nfs. It fails with `number` for the files whose paths start so. */
  set(call, number, prefix = '') {
    fs.writeFileSync(this.switchFile(call), `${number} ${prefix}`);
  }

  switchFile(call) {
    return path.join(this.#directory, call);
  }

  isSet(call) {
    return fs.existsSync(this.switchFile(call));
  }

  clear(call) {
    fs.rmSync(this.switchFile(call));
  }

  /** Options for `site.start`. The supervisor drops LD_PRELOAD, so it is told that Node is a script which sets it. */
  get serverOptions() {
    const node = path.join(this.#directory, 'node');
    const preload = path.join(this.#directory, 'preload.cjs');
    fs.writeFileSync(node, `#!/bin/sh\nLD_PRELOAD=${this.library} exec ${process.execPath} "$@"\n`, { mode: 0o755 });
    fs.writeFileSync(preload, `process.execPath = ${JSON.stringify(node)};\n`);
    return { env: { LD_PRELOAD: this.library, NODE_OPTIONS: `--require ${preload}` } };
  }
}
