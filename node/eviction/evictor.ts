import type { Cluster } from '../../cluster/cluster.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Room } from '../cache/room.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { Slicer } from '../slicer.ts';
import type { Memory } from '../storage/memory.ts';

export class Evictor implements Room {
  constructor(_cluster: Cluster, _memory: Memory, _maxMemory: number, _slicer: Slicer, _runtime: Runtime) {}

  follow(_replicator: Replicator): void {}

  admit(): undefined {
    return undefined;
  }

  admitsRead(): boolean {
    return true;
  }

  hasSpare(): boolean {
    return true;
  }

  stop(): void {}
}
