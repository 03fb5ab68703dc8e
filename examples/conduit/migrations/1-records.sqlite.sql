-- The tables that number their rows, which each database spells in its own way.

create table users (
  id integer primary key autoincrement,
  username text not null,
  email text not null,
  -- The two above in lower case, so that each is unique in any letter case.
  username_key text not null unique,
  email_key text not null unique,
  password_hash text not null,
  bio text,
  image text
);

create table articles (
  id integer primary key autoincrement,
  author integer not null references users,
  slug text not null unique,
  title text not null,
  description text not null,
  "tagList" json not null,
  "createdAt" text not null,
  "updatedAt" text not null,
  body text not null
);

create table comments (
  id integer primary key autoincrement,
  article integer not null references articles on delete cascade,
  author integer not null references users,
  "createdAt" text not null,
  body text not null
);
