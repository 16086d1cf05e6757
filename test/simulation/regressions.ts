/** Each of these exposed a bug. Every run over a range of seeds includes them. */
export const SEEDS_THAT_ONCE_FAILED: readonly number[] = [];
