import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Deadline } from '../../proto/calls/deadline.ts';
import { systemClock } from '../../proto/clock.ts';
import { messageOf, StartupError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { NodeSettings } from '../config/settings.ts';
import { Plugins } from './plugins.ts';

/** Loads the modules one after another. The first that is faulty stops the start. */
export async function loadPlugins({ plugins: sources, stores }: NodeSettings): Promise<Plugins> {
  const plugins = new Plugins();
  plugins.add({ stores }, "the option 'stores'");
  for (const [at, source] of sources.entries()) {
    if (typeof source !== 'string' && !(source instanceof URL)) plugins.add(source, `the plug-in at index ${at}`);
    else {
      const path = pathOf(String(source));
      plugins.add(await load(path), `the plug-in ${path}`);
    }
  }
  return plugins;
}

function pathOf(source: string): string {
  try {
    return /^(file:|\w\w+:\/\/)/.test(source) ? fileURLToPath(source) : resolve(source);
  } catch (error) {
    throw new StartupError(`Cannot load the plug-in ${source}: ${messageOf(error)}. Give the path of a file.`);
  }
}

async function load(path: string): Promise<object> {
  const failure = (reason: string, cause?: unknown): StartupError =>
    new StartupError(`Cannot load the plug-in ${path}: ${reason.replace(/\.?$/, '.')}`, { cause });
  // Asking first tells a missing plug-in from a missing import of its own.
  const file = await stat(path).catch((error: NodeJS.ErrnoException) => {
    throw failure(error.code === 'ENOENT' ? 'there is no such file' : messageOf(error));
  });
  if (!file.isFile()) throw failure('it is not a file. Name the module itself');
  const late = (): Error => new Error(`it has not finished loading after ${limits.pluginLoadMs} ms`);
  try {
    return await new Deadline(systemClock, limits.pluginLoadMs, undefined).race(import(pathToFileURL(path).href), late);
  } catch (error) {
    // Node tells where a module's syntax is wrong only when the error ends the process.
    const advice = error instanceof SyntaxError ? ". Run it with 'node' to see where" : '';
    throw failure(`${String(error).replace(/^Error: |\.$/g, '')}${advice}`, error);
  }
}
