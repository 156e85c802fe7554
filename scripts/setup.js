// Makes a checkout runnable: installs the dependencies if they are missing or out of date, then builds.
import { ensureDependencies } from './dependencies.js';

ensureDependencies();
await import('./build.js');
