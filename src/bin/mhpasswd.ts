#!/usr/bin/env node
import { runMhpasswd } from '../mhctl/password.ts';
import { runProgram } from '../system/program.ts';

await runProgram('mhpasswd', runMhpasswd);
