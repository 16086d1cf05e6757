// Vite leaves standard decorators as they are and Node cannot run them, so the test compiles this file with tsc.
import type * as decorators from '../../../../client/entities/decorators.ts';

export enum Binding {
  PAPER,
  CLOTH = 5,
}

export function library({ Field, Message }: typeof decorators) {
  const Genre = { enum: 'library.Genre', values: { FICTION: 0, POETRY: 1 } } as const;

  @Message('people.Author', { typeId: 100_001 })
  class Author {
    @Field(1, 'string', { keyword: { normalizer: 'lowercase', sortable: true } }) name = '';
    @Field(2, () => Author) mentor?: Author;
  }

  @Message('library.Shelf')
  class Shelf {
    @Field(1, 'int32', { basic: true }) row?: number;
  }

  @Message('library.Book', {
    indexed: { keyEntity: Shelf, keyPropertyName: 'shelf' },
    geoPoints: { printed: { latitude: 'lat', longitude: 'lon', sortable: true } },
  })
  class Book {
    @Field(1, 'string', { required: true, text: { analyzer: 'simple' }, keyword: { name: 'exact' } }) title!: string;
    @Field(2, Genre, { default: 'POETRY' }) genre!: 'FICTION' | 'POETRY';
    @Field(3, { enum: 'library.Binding', values: Binding }, { default: Binding.CLOTH }) binding!: Binding;
    @Field(4, Author, { repeated: true, embedded: { structure: 'FLATTENED' } }) authors: Author[] = [];
    @Field(5, 'BigDecimal', { decimal: { decimalScale: 3 } }) price?: string;
    @Field(6, 'uint64') isbn?: bigint;
    @Field(7, 'int64', { as: 'number' }) sold?: number | null;
    @Field(8, 'int64', { as: 'Date' }) added?: Date;
    @Field(9, 'float', { repeated: true, as: 'Float32Array', vector: { dimension: 2, similarity: 'COSINE' } })
    theme!: Float32Array;
    @Field(10, 'bytes', { as: 'Int8Array' }) sketch?: Int8Array;
    @Field(11, 'LatLng', { geo: true }) setting?: { latitude: number; longitude: number };
    @Field(12, 'double') lat?: number;
    @Field(13, 'double') lon?: number;
    notStored = 'fresh';
  }

  @Message('library.Ebook')
  class Ebook extends Book {
    @Field(20, 'UUID') licence?: string;
  }

  const HOSTILE = '*/ message Evil {} /*\r@Indexed\n@TypeId(70000) "; \\ é';

  @Message('Note', { comment: HOSTILE })
  class Note {
    @Field(1, 'string', { comment: `${HOSTILE}\n@Text`, default: HOSTILE, keyword: { indexNullAs: HOSTILE } })
    text?: string;
  }

  const undeclared = () =>
    class {
      @Field(1, 'string') name = '';
    };

  const mistyped = () => {
    @Message('Mistyped')
    class Mistyped {
      // @ts-expect-error
      @Field(1, 'int32') text?: string;
      // @ts-expect-error
      @Field(2, 'int64') rounded?: number;
      // @ts-expect-error
      @Field(3, 'string') list?: string[];
      // @ts-expect-error
      @Field(4, 'string', { repeated: true }) single?: string;
      // @ts-expect-error
      @Field(5, Author) other?: Shelf;
      // @ts-expect-error
      @Field(6, () => Author) lazy?: Shelf;
      // @ts-expect-error
      @Field(7, Genre) genre?: 'DRAMA';
      // @ts-expect-error
      @Field(8, 'int32', { text: true }) analyzed?: number;
      // @ts-expect-error
      @Field(9, 'int32', { default: 'one' }) fallback?: number;
      // @ts-expect-error
      @Field(10, 'BigDecimal') inexact?: number;
      // @ts-expect-error
      @Field(11, 'int32', { as: 'Date' }) narrow?: Date;
      // @ts-expect-error
      @Field(12, 'string', { repeat: true }) misspelt?: string;
    }

    // @ts-expect-error
    @Message('NeedsArguments')
    class NeedsArguments {
      constructor(readonly name: string) {}
    }
    return [Mistyped, NeedsArguments];
  };

  return { Author, Shelf, Book, Ebook, Note, HOSTILE, undeclared, mistyped };
}
