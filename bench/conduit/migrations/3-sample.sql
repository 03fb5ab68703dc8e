-- What the benchmark adds to examples/conduit: 1,000 users, 2,000 articles, and their links.
create table numbers (i integer primary key);
insert into numbers with recursive n(i) as (select 1 union all select i + 1 from n where i < 10000) select i from n;

insert into users
  select i, 'User' || i, 'user' || i || '@example.com', 'user' || i, 'user' || i || '@example.com', 'unused',
    case when i % 2 = 0 then 'Writes about bread & butter' end, 'https://example.com/faces/' || i || '.png'
  from numbers where i <= 1000;
insert into articles
  select i, i * 7 % 1000 + 1, 'article-' || i, 'Article ' || i, 'What happened next will rise twice',
    json_array('tag' || (i % 25 + 10), 'tag' || (i / 25 % 25 + 40)),
    '2020-01-01T00:00:00.000Z', '2020-01-01T00:00:00.000Z',
    replace(hex(zeroblob(40)), '00', 'Knead the dough, and let it rest a while. ')
  from numbers where i <= 2000;
insert into tags select value, articles.id from articles, json_each(articles."tagList");
insert into comments
  select i, i % 2000 + 1, i * 13 % 997 + 1, '2020-01-02T00:00:00.000Z', 'Thank you, this worked for me. No. ' || i from numbers;
insert or ignore into follows select i % 1000 + 1, i * 31 % 997 + 1 from numbers;
insert or ignore into favorites select i % 2000 + 1, i * 17 % 991 + 1 from numbers;

drop table numbers;
