// Classes as the schema. After `npm run build`: node dist/examples/entities.js
import { Field, Message, schemaOf, startNode } from '../index.ts';

const Genre = { enum: 'library.Genre', values: { FICTION: 0, POETRY: 1 } } as const;

@Message('library.Author')
class Author {
  @Field(1, 'string', { keyword: true }) name: string;

  constructor(name = '') {
    this.name = name;
  }
}

@Message('library.Book', { indexed: true })
class Book {
  @Field(1, 'string', { required: true, text: true }) title!: string;
  @Field(2, 'int32', { basic: { sortable: true } }) year?: number;
  @Field(3, 'BigDecimal', { decimal: true }) price?: string;
  @Field(4, Genre, { default: 'FICTION' }) genre: keyof typeof Genre.values = 'FICTION';
  @Field(5, Author, { repeated: true, embedded: true }) authors: Author[] = [];

  describe(): string {
    return `${this.title} (${this.year}) by ${this.authors.map(({ name }) => name).join(' and ')}, ${this.price}`;
  }
}

const book = (fields: Partial<Book>): Book => Object.assign(new Book(), fields);

console.log(schemaOf([Book]));

await using grid = await startNode({ port: 0, clusterPort: 0 });
await grid.schemas.registerClasses('library.proto', [Book]);
const books = await grid.getOrCreateCache<string, Book>('books');

await books.put('b1', book({ title: 'Dune', year: 1965, price: '9.90', authors: [new Author('Frank Herbert')] }));
await books.put('b2', book({ title: 'Solaris', year: 1961, price: '12.50', authors: [new Author('Stanisław Lem')] }));

console.log((await books.get('b2'))?.describe());
const { hits } = await books.query('FROM library.Book WHERE price < :most', { params: { most: 10 } });
for (const hit of hits) console.log(hit.describe());
