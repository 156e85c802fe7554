export type { Maildrop, MessageContent, MessageInfo } from './maildrop.ts';
