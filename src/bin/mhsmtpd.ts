#!/usr/bin/env node
import { runServer } from '../daemon/main.ts';
import { runProgram } from '../system/program.ts';

await runProgram('mhsmtpd', (args) => runServer('mhsmtpd', import.meta.filename, args));
