import type fs from 'node:fs';
import { readBounded } from '../system/files.ts';

/** The most that any configuration file may hold. */
export const MAX_CONFIG_BYTES = 1024 * 1024;

/** Stands where the bytes were not UTF-8. Harmless in a comment; in a value we cannot guess what was meant. */
export const UNDECODABLE = '\ufffd';

/** The lines of a text file as editors save it: UTF-8 or UTF-16, with or without a BOM, with any line ends. */
export function decodeLines(data: Buffer): string[] {
  return new TextDecoder(detectEncoding(data)).decode(data).split(/\r*\n|\r/);
}

function detectEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'utf-16be';
  return 'utf-8';
}

export function readLines(file: string): { lines: string[]; stats: fs.Stats } {
  const { data, stats } = readBounded(file, MAX_CONFIG_BYTES);
  return { lines: decodeLines(data), stats };
}
