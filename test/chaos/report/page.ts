import type { Report } from '../run.ts';
import { drawChart } from './chart.ts';
import { element, text } from './html.ts';
import { describeCalls, EFFECT_HEADINGS, effectsOf } from './summary.ts';

/** A longer run is cut into several charts, so that each fault stays wide enough to see. */
const MAX_CHART_SECONDS = 120;

const STYLE = `
  body { font: 15px/1.45 system-ui, sans-serif; color: #1f2933; background: #fff; max-width: 1200px; margin: 24px auto; padding: 0 16px }
  h1 { font-size: 24px; margin: 0 } h2 { font-size: 18px; margin: 28px 0 4px } p { margin: 4px 0 }
  .passed { color: #1b7a43 } .failed { color: #c0262d } .note { color: #5f6b7a } li { white-space: pre-wrap }
  svg { width: 100%; font-size: 12px; fill: #1f2933 }
  table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
  th, td { padding: 3px 10px; border-bottom: 1px solid #e4e7eb; text-align: right }
  :is(th, td):is(:nth-child(3), :nth-child(4)) { text-align: left }`;

/** The whole report as one file, with no scripts and nothing to fetch. */
export function renderPage(report: Report): string {
  const { verdict, problems, seconds } = report;
  const failures = [
    ...problems.map(text),
    ...verdict.failures.map(({ key, reason, picture }) => {
      const name = picture ? element('a', { href: picture }, text(key)) : text(key);
      return `${name} ${reason}.`;
    }),
  ];
  const result = failures.length === 0 ? 'passed' : 'failed';
  const charts = Math.ceil(seconds / MAX_CHART_SECONDS);
  const span = Math.ceil(seconds / charts);
  return [
    '<!doctype html><html lang="en"><meta charset="utf-8">',
    element('title', {}, `Chaos run ${result}`),
    element('style', {}, STYLE),
    element('h1', {}, 'Chaos run ', element('span', { class: result }, result)),
    ...[describeCalls(report), ...report.findings].map((sentence) => element('p', {}, text(sentence))),
    element('p', { class: 'note' }, text(report.title), '. A call counts where it ends. Point at a bar for details.'),
    element('ul', { class: 'failed' }, ...failures.map((failure) => element('li', {}, failure))),
    ...Array.from({ length: charts }, (_, index) => section(report, index * span, (index + 1) * span)),
  ].join('\n');
}

function section(report: Report, from: number, to: number): string {
  const row = (cell: string, cells: readonly string[]): string =>
    element('tr', {}, ...cells.map((content) => element(cell, {}, text(content))));
  const rows = report.faults.flatMap((fault, index) => {
    const { kind, detail, start } = fault;
    if (start < from || start >= to) return [];
    return row('td', [`${index + 1}`, `${start.toFixed(1)} s`, kind, detail, ...effectsOf([fault], report)]);
  });
  return [
    element('h2', {}, `${from} to ${to} s`),
    drawChart(report, from, to),
    element('table', {}, row('th', ['#', 'at', 'fault', 'what', ...EFFECT_HEADINGS]), ...rows),
  ].join('\n');
}
