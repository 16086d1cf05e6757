import type { Files } from '../../../cluster/runtime/runtime.ts';
import type { SimulatedProcess } from './process.ts';

const ACCESS_MS = 1;

/** The plain files of a data folder. A crash tears those that are being written. */
export class SimulatedFiles {
  /** By path. Tests may tamper with them. */
  readonly contents = new Map<string, Buffer>();
  /** While set, every write fails so, and leaves an empty file. */
  failure: Error | undefined;
  readonly unflushed = new Set<string>();

  mount(owner: SimulatedProcess): Files {
    const { contents, unflushed } = this;
    const access = () => new Promise<void>((resolve) => owner.schedule(ACCESS_MS, resolve));
    const under = (folder: string) => [...contents.keys()].filter((path) => path.startsWith(`${folder}/`));
    return {
      list: async (folder) => [...new Set(under(folder).map((path) => path.slice(folder.length + 1).split('/')[0]))],
      async read(path, position, length) {
        await access();
        if (!contents.has(path)) throw new Error(`There is no file ${path}`);
        return contents.get(path).subarray(position, position + length);
      },
      write: async (path, chunks) => {
        await access();
        contents.set(path, Buffer.alloc(0));
        if (this.failure) throw this.failure;
        unflushed.add(path);
        for await (const chunk of chunks) {
          contents.set(path, Buffer.concat([contents.get(path), chunk]));
          await access();
        }
        unflushed.delete(path);
      },
      async remove(path) {
        await access();
        for (const each of [path, ...under(path)]) contents.delete(each);
      },
    };
  }

  powerCut(keptShare: number): void {
    for (const path of this.unflushed) {
      const bytes = this.contents.get(path);
      if (bytes) this.contents.set(path, bytes.subarray(0, Math.floor(keptShare * bytes.length)));
    }
    this.unflushed.clear();
  }
}
