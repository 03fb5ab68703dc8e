create table accounts (id integer primary key, balance integer not null default 0);
create table moves (id text primary key, route text not null);
insert into accounts (id) select generate_series(0, 99);
