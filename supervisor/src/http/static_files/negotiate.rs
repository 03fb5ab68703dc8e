//! Picks among `report.html`, `report.json` and so on, for a request of `/report`.

use crate::http::headers::add_vary;
use crate::site::static_cache;
use hyper::header::{ACCEPT, HeaderMap};
use hyper::http::request::Parts;
use rex_engine::failure::{ErrorCode, Failure};
use rex_project::routes::Route;

pub(in crate::http) fn negotiate<'a>(
    variants: &[&'a Route],
    request: &Parts,
    headers: &mut HeaderMap,
) -> Result<&'a Route, Failure> {
    add_vary(headers, ACCEPT.as_str());
    let lines = request.headers.get_all(ACCEPT).into_iter().filter_map(|line| line.to_str().ok());
    let offers: Vec<&str> =
        variants.iter().map(|route| static_cache::media_type(&route.file)).collect();
    match rex_http::accept::preferred(&lines.collect::<Vec<_>>().join(","), &offers) {
        Some(index) => Ok(variants[index]),
        None => {
            Err(ErrorCode::NotAcceptable.because(format!("there is only {}", offers.join(", "))))
        }
    }
}
