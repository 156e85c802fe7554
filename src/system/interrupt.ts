// What must not outlive a command that is ended by Ctrl-C or a like signal: dot locks and half-written files.
// The servers' processes finish their work when they are told to stop, so there none of this takes effect.
import { ifPossible } from './errors.ts';

const SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];

const undos = new Set<() => unknown>();
let state: 'off' | 'wanted' | 'listening' = 'off';
let isDeferring = false;
let deferred: NodeJS.Signals | undefined;

/** For a program that these signals end. Until it has something to undo, they end it even in the middle of a loop. */
export function tidyUpWhenInterrupted(): void {
  if (state === 'off') state = 'wanted';
}

/**
 * Has `undo`, which must be synchronous, run before a signal ends the program; the latest comes first. Call it before
 * making the thing, with no await between. Gives the function that cancels it.
 */
export function onInterrupt(undo: () => unknown): () => void {
  if (state === 'wanted') {
    state = 'listening';
    for (const signal of SIGNALS) process.on(signal, receive);
  }
  undos.add(undo);
  return () => void undos.delete(undo);
}

/** Makes a signal wait for `allowInterrupts`. A second one does not wait. */
export function deferInterrupts(): void {
  isDeferring = true;
}

export function allowInterrupts(): void {
  isDeferring = false;
  if (deferred) end(deferred);
}

/** Makes Ctrl-Z wait until the result is called, for a command that holds a lock which the servers need. */
export function deferStop(): () => void {
  if (state === 'off') return () => {};
  let isWanted = false;
  const note = (): void => {
    isWanted = true;
  };
  process.on('SIGTSTP', note);
  return () => {
    process.off('SIGTSTP', note);
    if (isWanted) process.kill(process.pid, 'SIGTSTP');
  };
}

function receive(signal: NodeJS.Signals): void {
  if (isDeferring && !deferred) deferred = signal;
  else end(signal);
}

function end(signal: NodeJS.Signals): void {
  // One that fails leaves what SIGKILL would, and the others still have their turn.
  for (const undo of [...undos].reverse()) ifPossible(undo);
  // A shell stops its script only for a command that died of the signal.
  process.off(signal, receive);
  process.kill(process.pid, signal);
}
