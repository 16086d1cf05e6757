export const SIMILARITIES = ['L2', 'INNER_PRODUCT', 'MAX_INNER_PRODUCT', 'COSINE'] as const;
export type Similarity = (typeof SIMILARITIES)[number];
