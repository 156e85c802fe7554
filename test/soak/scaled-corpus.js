import { loadCorpus } from '../support/corpus.js';
import { scale } from './scale.js';

/** The whole corpus in the full run, and otherwise every 20th message. Each has its number in the whole, from 1. */
export const scaledCorpus = () =>
  loadCorpus().flatMap((bytes, index) => (index % scale(20, 1) === 0 ? { number: index + 1, bytes } : []));
