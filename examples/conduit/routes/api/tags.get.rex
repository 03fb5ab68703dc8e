{tags: [row.tag for row in sql`select tag from tags group by tag order by count(*) desc, tag`]}
