//! The pages, which are embedded in the binary.

use axum::Router;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

pub fn routes() -> Router {
    Router::new()
}

pub fn passport_page() -> Response {
    StatusCode::NOT_ACCEPTABLE.into_response()
}
