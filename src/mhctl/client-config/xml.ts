export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';

const escapeXml = (text: string): string => text.replace(/[&<>"]/g, (char) => `&#${char.charCodeAt(0)};`);

/** An element as lines. Its content is text, or the lines of its children. */
export function element(
  name: string,
  content: string | number | string[],
  attributes: Record<string, string> = {},
): string[] {
  const pairs = Object.entries(attributes).map(([key, value]) => ` ${key}="${escapeXml(value)}"`);
  const [open, close] = [`<${name}${pairs.join('')}>`, `</${name}>`];
  if (!Array.isArray(content)) return [open + escapeXml(String(content)) + close];
  return [open, ...content.map((line) => `  ${line}`), close];
}
