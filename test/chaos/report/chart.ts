import { INTERVAL_SECONDS, type Interval, type Outcome } from '../history.ts';
import type { Condition } from '../monitor.ts';
import type { Report } from '../run.ts';
import { element, text } from './html.ts';
import { count } from './summary.ts';

const WIDTH = 1200;
const LEFT = 84;
const RIGHT = WIDTH - 16;
const LANE = 17;
const HEADING = 34;
const AXIS = 18;

const HEALTH: Record<Condition, string> = { safe: '#a5d6b7', 'not safe': '#f2c14e', 'no answer': '#52606d' };
const LATENCY = { maxMs: '#b9a3e3', p99Ms: '#6b3fc4', p50Ms: '#14213d' };
const CALLS: Record<Outcome, string> = { ok: '#6fa8dc', 'not-applied': '#f08c2e', unknown: '#c0262d' };
const LATENCY_MARKS = ['0.1 ms', '1 ms', '10 ms', '100 ms', '1 s', '10 s'];

/** The stretch of the run that a chart shows. */
interface Window {
  readonly report: Report;
  readonly intervals: readonly Interval[];
  x(seconds: number): number;
  /** Cut to the window, and empty if it lies outside. */
  bar(start: number, end: number, y: number, height: number, fill: string, tip: string): string;
}

interface Panel {
  readonly title: string;
  /** Colours by name. */
  readonly legend: Record<string, string>;
  readonly height: number;
  readonly marks: readonly string[];
}

/** Panels on one time axis. The time under a fault is shaded in all of them. */
export function drawChart(report: Report, from: number, to: number): string {
  const x = (seconds: number): number => LEFT + (RIGHT - LEFT) * clamp((seconds - from) / (to - from));
  const bar: Window['bar'] = (start, end, y, height, fill, tip) => {
    if (end <= from || start >= to || height === 0) return '';
    const width = Math.max(2, x(end) - x(start));
    return element('rect', { x: x(start), y, width, height, fill }, element('title', {}, text(tip)));
  };
  const window = { report, x, bar, intervals: report.intervals.filter(({ start }) => start >= from && start < to) };
  const panels = [
    faults(window),
    health(window),
    latency(window),
    rates(window, 'Calls answered a second', { ok: 'answered' }),
    rates(window, 'Errors a second', { 'not-applied': 'NOT_APPLIED', unknown: 'OUTCOME_UNKNOWN' }),
  ];

  const step = to - from > 60 ? 10 : 5;
  const ticks: number[] = [];
  for (let tick = Math.ceil(from / step) * step; tick <= to; tick += step) ticks.push(tick);
  let top = 0;
  const groups = panels.map(({ title, legend, height, marks }) => {
    top += HEADING + height + AXIS;
    return element(
      'g',
      { transform: `translate(0 ${top - height - AXIS})` },
      heading(title, legend),
      ...report.faults.map(({ start, end, kind }) => bar(start, end, 0, height, '#1f293310', kind)),
      element('path', { d: `M${LEFT} 0V${height}H${RIGHT}`, fill: 'none', stroke: '#9aa5b1' }),
      ...ticks.map((tick) => label(x(tick), height + 14, `${tick} s`, { 'text-anchor': 'middle', fill: '#5f6b7a' })),
      ...marks,
    );
  });
  return element('svg', { viewBox: `0 0 ${WIDTH} ${top + 10}` }, ...groups);
}

function faults({ report, x, bar }: Window): Panel {
  const bars = report.faults.flatMap(({ kind, detail, start, end }, index) => {
    const y = report.faultKinds.indexOf(kind) * LANE;
    const drawn = bar(start, end, y + 2, LANE - 4, '#3e4c59', `${kind}: ${detail}`);
    return drawn ? [drawn, label(Math.min(x(end) + 5, RIGHT), y + LANE - 4, `${index + 1}`)] : [];
  });
  const title = 'Faults, numbered as in the table';
  return { title, legend: {}, height: report.faultKinds.length * LANE, marks: [...lanes(report.faultKinds), ...bars] };
}

function health({ report: { nodes, spells }, bar }: Window): Panel {
  const bars = spells.map(({ node, condition, reason, start, end }) =>
    bar(start, end, nodes.indexOf(node) * LANE + 2, LANE - 4, HEALTH[condition], `${node}: ${condition}. ${reason}`),
  );
  const title = 'What /health/safe says';
  return { title, legend: HEALTH, height: nodes.length * LANE, marks: [...lanes(nodes), ...bars] };
}

function latency({ intervals, x }: Window): Panel {
  const height = 160;
  const y = (ms: number): number => height * (1 - clamp((Math.log10(ms) + 1) / 5.3));
  const lines = Object.entries(LATENCY).map(([measure, stroke]) => {
    const steps = intervals.map((interval, index) => {
      const { start } = interval;
      const pen = intervals[index - 1]?.start === start - INTERVAL_SECONDS ? 'L' : 'M';
      const level = y(interval[measure as keyof typeof LATENCY]);
      return `${pen}${x(start).toFixed(1)} ${level.toFixed(1)}H${x(start + INTERVAL_SECONDS).toFixed(1)}`;
    });
    return element('path', { d: steps.join(''), fill: 'none', stroke, 'stroke-width': 1.5 });
  });
  return {
    title: `Latency in each ${INTERVAL_SECONDS} s`,
    legend: { p50: LATENCY.p50Ms, p99: LATENCY.p99Ms, max: LATENCY.maxMs },
    height,
    marks: [...LATENCY_MARKS.map((name, index) => gridLine(y(10 ** (index - 1)), name)), ...lines],
  };
}

/** Stacks the outcomes that are named. All charts of a run share a scale. */
function rates({ report, intervals, bar }: Window, title: string, names: Partial<Record<Outcome, string>>): Panel {
  const height = 80;
  const outcomes = Object.keys(names) as Outcome[];
  const sums = report.intervals.map((interval) => outcomes.reduce((sum, outcome) => sum + interval[outcome], 0));
  const peak = Math.max(10, ...sums) / INTERVAL_SECONDS;
  const unit = 10 ** Math.floor(Math.log10(peak));
  const ceiling = Math.ceil(peak / unit) * unit;
  const bars = intervals.flatMap((interval) => {
    const { start } = interval;
    let y = height;
    return outcomes.map((outcome) => {
      const tall = (height * interval[outcome]) / INTERVAL_SECONDS / ceiling;
      y -= tall;
      const tip = `${interval[outcome]} ${names[outcome]} in the ${INTERVAL_SECONDS} s from ${start} s`;
      return bar(start, start + 0.9 * INTERVAL_SECONDS, y, tall, CALLS[outcome], tip);
    });
  });
  const legend = outcomes.length > 1 ? Object.fromEntries(outcomes.map((name) => [names[name], CALLS[name]])) : {};
  const grid = [0, 0.5, 1].map((share) => gridLine(height * (1 - share), count(ceiling * share)));
  return { title, legend, height, marks: [...grid, ...bars] };
}

function heading(title: string, legend: Record<string, string>): string {
  const keys = Object.entries(legend).map(
    ([name, fill]) => element('tspan', { dx: 18, fill, 'font-size': 16 }, '■ ') + element('tspan', {}, name),
  );
  return element('text', { x: LEFT, y: -9 }, element('tspan', { 'font-weight': 600, 'font-size': 14 }, title), ...keys);
}

function lanes(names: readonly string[]): string[] {
  return names.map((name, index) => gridLine((index + 0.5) * LANE, name));
}

function gridLine(y: number, name: string): string {
  const line = element('line', { x1: LEFT, x2: RIGHT, y1: y, y2: y, stroke: '#1f293318' });
  return line + label(LEFT - 8, y + 4, name, { 'text-anchor': 'end' });
}

function label(x: number, y: number, content: string, style: Record<string, string> = {}): string {
  return element('text', { x, y, ...style }, text(content));
}

function clamp(share: number): number {
  return Math.min(1, Math.max(0, share));
}
