-- 5,000 organisations with 20 tickets each.
create table users (id integer primary key, name text not null, cents integer not null);
create table tickets (id integer primary key, org integer not null, author integer not null references users, title text not null);
create index tickets_by_org on tickets (org, id);
create table imported (id integer primary key, org text, title text, body text);

insert into users
  with recursive n(i) as (select 0 union all select i + 1 from n where i < 9999)
  select i, 'User ' || i, 1000000 from n;
insert into tickets
  with recursive n(i) as (select 0 union all select i + 1 from n where i < 99999)
  select i, i / 20, i * 7919 % 10000, 'The printer is on fire, part ' || i % 20 from n;
analyze users;
analyze tickets;
