// The smaller readers of what users hand us: files to load or restore, and REST's headers and bodies.
import { backupEntries } from '../documents/backup.ts';
import { loaderEntries } from '../documents/loader.ts';
import { restEntries } from '../documents/rest.ts';

export const entries = [...loaderEntries, ...backupEntries, ...restEntries];
