import { accounts } from './accounts.ts';
import { articles } from './articles.ts';
import { books } from './books.ts';
import { places } from './places.ts';
import { teams } from './teams.ts';
import { vectors } from './vectors.ts';

export const SUBJECTS = [books, accounts, teams, articles, vectors, places];
