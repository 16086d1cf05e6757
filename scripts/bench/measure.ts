import { readdirSync, readFileSync } from 'node:fs';

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export function range(values: readonly number[]): string {
  return `${whole(Math.min(...values))}–${whole(Math.max(...values))}`;
}

/** Summed over the processes. Linux only, like the rest of this file. */
export function residentBytes(pids: readonly number[]): number {
  return statusBytes(pids, /VmRSS:\s+(\d+)/);
}

/** The kernel's own record, so that no moment is missed. */
export function peakResidentBytes(pids: readonly number[]): number {
  return statusBytes(pids, /VmHWM:\s+(\d+)/);
}

/** User and system time, summed over the processes. */
export function cpuMs(pids: readonly number[]): number {
  return sum(pids.map((pid) => cpuMsIn(readFileSync(`/proc/${pid}/stat`, 'utf8'))));
}

/** The part of that which a JVM's just-in-time compilers took. */
export function jvmCompilerMs(pids: readonly number[]): number {
  const threads = pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}/stat`));
  const compilerMs = (path: string): number => {
    try {
      const stat = readFileSync(path, 'utf8');
      return /\(C[12] Compiler/.test(stat) ? cpuMsIn(stat) : 0;
    } catch {
      return 0; // The thread has ended.
    }
  };
  return sum(threads.map(compilerMs));
}

export function printTable(title: string, header: readonly string[], rows: readonly (readonly string[])[]): void {
  const line = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`;
  console.log([`\n${title}\n`, line(header), line(header.map(() => '---')), ...rows.map(line)].join('\n'));
}

function cpuMsIn(stat: string): number {
  const fields = stat.split(') ')[1]!.split(' ');
  return 10 * (Number(fields[11]) + Number(fields[12]));
}

function statusBytes(pids: readonly number[], kilobytes: RegExp): number {
  return 1024 * sum(pids.map((pid) => Number(kilobytes.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1])));
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
