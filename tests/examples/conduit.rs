//! Conduit on real databases: what its own tests can't show, such as races, restarts and size.

use super::example;
use crate::harness::{Postgres, Request, Response, Server, Value, json};
use std::collections::BTreeSet;
use std::thread;

const RACERS: usize = 8;

/// Runs `scenario` on a new SQLite file, then on a new PostgreSQL, giving it the value for `--db`.
fn on_each_database(scenario: impl Fn(&str)) {
    let folder = tempfile::tempdir().unwrap();
    scenario(folder.path().join("conduit.db").to_str().unwrap());
    scenario(&Postgres::start().url());
}

fn serve(database: &str) -> Server {
    example("conduit").launch().flag("--db", database).start()
}

fn registration(server: &Server, username: &str, email: &str) -> Request {
    let user = json!({"username": username, "email": email, "password": "long enough"});
    server.request("POST", "/api/users").json(&json!({"user": user}))
}

/// Sends all the requests at once.
fn race(requests: impl Iterator<Item = Request>) -> Vec<Response> {
    let racers: Vec<_> = requests.map(|request| thread::spawn(move || request.send())).collect();
    racers.into_iter().map(|racer| racer.join().unwrap()).collect()
}

fn count(answers: &[Response], status: u16) -> usize {
    answers.iter().filter(|answer| answer.status == status).count()
}

struct User<'a> {
    server: &'a Server,
    token: String,
}

impl<'a> User<'a> {
    fn join(server: &'a Server, name: &str) -> Self {
        Self::from(server, registration(server, name, &format!("{name}@example.test")).send())
    }

    fn from(server: &'a Server, registered: Response) -> Self {
        let token = registered.expect(201).json()["user"]["token"].as_str().unwrap().to_owned();
        Self { server, token }
    }

    fn request(&self, method: &str, target: &str) -> Request {
        let request = self.server.request(method, &format!("/api{target}"));
        request.header("authorization", &format!("Token {}", self.token))
    }

    #[track_caller]
    fn get(&self, target: &str) -> Value {
        self.request("GET", target).send().expect(200).json()
    }

    fn publication(&self, title: &str) -> Request {
        let article = json!({"title": title, "description": "d", "body": "b", "tagList": ["rex"]});
        self.request("POST", "/articles").json(&json!({"article": article}))
    }
}

#[test]
fn an_article_is_written_read_and_deleted_across_a_restart() {
    on_each_database(|database| {
        let mut server = serve(database);
        let [author, reader] = ["author", "reader"].map(|name| User::join(&server, name));
        author.publication("First Post").send().expect(201);
        reader.request("POST", "/profiles/author/follow").send().expect(200);
        reader.request("POST", "/articles/first-post/favorite").send().expect(200);
        let comment = json!({"comment": {"body": "Très bien"}});
        reader.request("POST", "/articles/first-post/comments").json(&comment).send().expect(201);
        let tokens = [author.token, reader.token];
        server.stop().success();

        let server = serve(database);
        let [author, reader] = tokens.map(|token| User { server: &server, token });
        let renamed = json!({"user": {"username": "writer"}});
        author.request("PUT", "/user").json(&renamed).send().expect(200);
        let article = &reader.get("/articles/feed")["articles"][0];
        let profile = json!({"username": "writer", "bio": null, "image": null, "following": true});
        assert_eq!((&article["author"], &article["favorited"]), (&profile, &json!(true)));
        assert_eq!(author.get("/articles/first-post/comments")["comments"][0]["body"], "Très bien");
        assert_eq!(author.get("/tags"), json!({"tags": ["rex"]}));

        reader.request("DELETE", "/articles/first-post").send().expect(403);
        author.request("DELETE", "/articles/first-post").send().expect(204);
        for list in ["", "/feed", "?tag=rex", "?author=writer", "?favorited=reader"] {
            let page = reader.get(&format!("/articles{list}"));
            assert_eq!(page, json!({"articles": [], "articlesCount": 0}), "{list}");
        }
    });
}

#[test]
fn racing_requests_share_one_signing_key_and_never_a_name() {
    on_each_database(|database| {
        let server = serve(database);
        let join = |name: &str, mailbox: &str| {
            registration(&server, name, &format!("{mailbox}@example.test"))
        };
        let names: Vec<_> = (0..RACERS).map(|n| format!("user{n}")).collect();
        let joined = race(names.iter().map(|name| join(name, name)));
        let users: Vec<_> = joined.into_iter().map(|it| User::from(&server, it)).collect();
        for (user, name) in users.iter().zip(&names) {
            assert_eq!(user.get("/user")["user"]["username"], **name);
        }

        let rename = json!({"user": {"username": "wanted"}});
        for (answers, success) in [
            (race((0..RACERS).map(|n| join("same", &format!("a{n}")))), 201),
            (race((0..RACERS).map(|n| join(&format!("b{n}"), "same"))), 201),
            (race(users.iter().map(|user| user.request("PUT", "/user").json(&rename))), 200),
        ] {
            assert_eq!((count(&answers, success), count(&answers, 409)), (1, RACERS - 1));
        }

        let published = race(users.iter().map(|user| user.publication("Same title")));
        let slug = |answer: Response| answer.expect(201).json()["article"]["slug"].to_string();
        assert_eq!(published.into_iter().map(slug).collect::<BTreeSet<_>>().len(), RACERS);
    });
}

#[test]
fn counts_stay_right_when_favourites_and_deletes_race() {
    on_each_database(|database| {
        let server = serve(database);
        let fans = ["ada", "bob", "eve"].map(|name| User::join(&server, name));
        let ada = &fans[0];
        ada.publication("Liked").send().expect(201);
        let everyone = |method| {
            let repeated = fans.iter().cycle().take(fans.len() * RACERS);
            repeated.map(move |fan| fan.request(method, "/articles/liked/favorite"))
        };

        for (method, each) in [("POST", 1), ("DELETE", 0)] {
            assert_eq!(count(&race(everyone(method)), 200), fans.len() * RACERS);
            assert_eq!(ada.get("/articles/liked")["article"]["favoritesCount"], each * fans.len());
            assert_eq!(ada.get("/articles?favorited=bob")["articlesCount"], each);
        }

        let deletes = (0..RACERS).map(|_| ada.request("DELETE", "/articles/liked"));
        assert_eq!(count(&race(deletes.chain(everyone("POST"))), 204), 1);
        ada.publication("Next").send().expect(201);
        assert_eq!(ada.get("/articles")["articlesCount"], 1);
        assert_eq!(ada.get("/articles?favorited=bob")["articlesCount"], 0);
    });
}

#[test]
fn a_page_from_a_thousand_articles_fits_the_default_gas() {
    const ARTICLES: usize = 1000;
    let server = serve("memory");
    let [author, reader] = ["author", "reader"].map(|name| User::join(&server, name));
    reader.request("POST", "/profiles/author/follow").send().expect(200);
    let mut connection = server.connect();
    for number in 1..=ARTICLES {
        connection.exchange(&author.publication(&number.to_string())).unwrap().expect(201);
    }

    for list in ["?", "/feed?", "?tag=rex&", "?tag=rex&author=author&"] {
        for offset in [0, ARTICLES - 500] {
            let page = reader.get(&format!("/articles{list}limit=500&offset={offset}"));
            assert_eq!(page["articlesCount"], ARTICLES, "{list}");
            assert_eq!(page["articles"][499]["title"], (ARTICLES - offset - 499).to_string());
        }
    }
}

#[test]
fn a_configured_signing_key_is_used_and_not_stored() {
    let project = example("conduit");
    let server = project.launch().env("REX_SECRET_SIGNING_KEY", "configured").start();
    User::join(&server, "ada");

    let signed = project.rex(&["eval", "-e", "jwt.sign({sub: '1'}, 'configured')"]).success();
    let ada = User { server: &server, token: serde_json::from_str(&signed).unwrap() };
    assert_eq!(ada.get("/user")["user"]["username"], "ada");
    assert!(!project.rex(&["db", "list"]).success().contains("signing-key"));
}
