//! The `[blobs]` table.

use rex_config::Config;

fn parse(keys: &str) -> Result<Config, String> {
    Config::parse("rex-serve.toml", format!("[blobs]\n{keys}").as_bytes())
        .map_err(|it| it.to_string())
}

#[test]
fn prefix_is_the_same_with_or_without_slashes() {
    for (url, expected) in
        [("s3://a", "s3://a/"), ("s3://a/b/c", "s3://a/b/c/"), ("s3://a//b/", "s3://a/b/")]
    {
        assert_eq!(
            parse(&format!("url = '{url}'")).unwrap().blobs.url.unwrap().to_string(),
            expected
        );
    }
}

#[test]
fn mistakes_are_named_with_their_line_and_without_their_secrets() {
    for (keys, expected) in [
        ("url = 'https://s3.test/a'", "goes in endpoint"),
        ("url = 's3://me:hunter2@a/b'", "AWS_ACCESS_KEY_ID"),
        ("url = 's3://a/../b'", "s3://BUCKET/PREFIX"),
        ("url = 's3://a'\ndir = 'b'", "set dir or url"),
        ("dir = 's3://a'", "goes in url"),
        ("endpoint = 'http://s3.test'", "needs a bucket"),
        ("endpoint = 's3.test:9000'\nurl = 's3://a'", "https://HOST"),
        ("endpoint = 'http://me:hunter2@s3.test'\nurl = 's3://a'", "no password"),
    ] {
        let error = parse(keys).unwrap_err();
        assert!(error.contains(expected) && error.contains("rex-serve.toml:2"), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}
