create table follows (fan integer references users, author integer references users, primary key (fan, author));
create table favorites (article integer references articles on delete cascade, fan integer references users, primary key (article, fan));
create table tags (tag text, article integer references articles on delete cascade, primary key (tag, article));

create index articles_by_author on articles (author, id);
create index comments_by_article on comments (article, id);
create index favorites_by_fan on favorites (fan, article);
create index tags_by_article on tags (article);
