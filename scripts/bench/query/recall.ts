import type { Contender } from './contender.ts';
import { DIMENSIONS, vector } from './data.ts';
import { NEIGHBOURS, type Workload } from './workloads.ts';

/** For each contender, the share of the true nearest neighbours that it finds. */
export async function recall(contenders: readonly Contender[], workload: Workload, vectors: number): Promise<number[]> {
  const points = Array.from({ length: vectors }, (_, id) => Float32Array.from(vector(id)));
  const found = contenders.map(() => 0);
  for (const params of workload.paramSets) {
    const exact = nearest(points, Float32Array.from(params.vector as number[]));
    for (const [index, contender] of contenders.entries()) {
      const { hits } = await contender.ask(workload, params);
      found[index]! += hits.filter((hit) => exact.includes((hit as { id: number }).id)).length;
    }
  }
  return found.map((count) => count / (Math.min(NEIGHBOURS, vectors) * workload.paramSets.length));
}

function nearest(points: readonly Float32Array[], query: Float32Array): number[] {
  const distances = Float64Array.from(points, (point) => {
    let sum = 0;
    for (let axis = 0; axis < DIMENSIONS; axis++) sum += (point[axis]! - query[axis]!) ** 2;
    return sum;
  });
  return Array.from(distances.toSorted().subarray(0, NEIGHBOURS), (distance) => distances.indexOf(distance));
}
