#!/usr/bin/env node
import { runServer } from '../daemon/main.ts';
import { runProgram } from '../system/program.ts';

await runProgram('mhimapd', (args) => runServer('mhimapd', import.meta.filename, args));
