//! What a put can store: a body, an upload, or another server's answer.

use super::*;

#[test]
fn upload_or_stream_that_is_cut_off_leaves_the_old_blob_and_nothing_else() {
    let server = project("", &[]).serve();
    server.post("/put?key=k", "old").expect(200);

    let mut upload = server.connect();
    let request = server.request("PUT", "/put?key=k").body(noise(5_000_000)).to_bytes();
    upload.write(&request[..3_000_000]);
    upload.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    upload.until_closed();

    SlowPut::begin(&server, "k", "half").break_off().failure(500, "script_error");
    assert_contains(&server.log_line("blobs.put"), "broke off");
    assert_eq!(server.get("/get?key=k").ok(), "old");
    until("the half is removed", || files_in(&server.project.path("blobs")).len() == 1);
}

#[test]
fn stream_is_stored_from_where_the_script_has_read_to() {
    let test = r#"
        stub("https://a.test/", {body: "first\nsecond\nthird"})
        up = http.open("https://a.test/file")
        assert-equal(http.read-line(up), "first")
        assert-equal(blobs.put("rest", up).size, 12)
        assert-equal([blobs.read("rest"), http.read(up) or 0], [bytes.from-text("second\nthird"), 0])"#;
    project("", &[("tests/a.rex", test)]).rex(&["test"]).success();
}
