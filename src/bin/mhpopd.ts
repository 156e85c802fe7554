#!/usr/bin/env node
import { runServer } from '../daemon/main.ts';
import { runProgram } from '../system/program.ts';

await runProgram('mhpopd', (args) => runServer('mhpopd', import.meta.filename, args));
