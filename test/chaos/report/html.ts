/** An element of HTML or SVG. Its children are markup: pass text through `text`. */
export function element(name: string, attributes: Record<string, string | number>, ...children: string[]): string {
  const pairs = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${typeof value === 'number' ? Number(value.toFixed(1)) : text(value)}"`,
  );
  return `<${name}${pairs.join('')}>${children.join('')}</${name}>`;
}

export function text(raw: string): string {
  return raw.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
