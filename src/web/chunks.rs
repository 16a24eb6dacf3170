//! Long answers, made piece by piece as the client takes them. So they hold little memory, and the buses, which share
//! the thread, get their turn in between.

use std::convert::Infallible;

use axum::body::Body;
use futures_util::{StreamExt, stream};
use serde::Serialize;

/// How many units go into one piece.
pub const UNITS_PER_CHUNK: usize = 16;

pub fn body(chunks: impl Iterator<Item = String> + Send + 'static) -> Body {
    Body::from_stream(stream::iter(chunks).then(|chunk| async {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(chunk)
    }))
}

/// Splits `items` into runs of `size`.
pub fn runs<T>(items: impl IntoIterator<Item = T>, size: usize) -> impl Iterator<Item = Vec<T>> {
    let mut items = items.into_iter();
    std::iter::from_fn(move || Some(items.by_ref().take(size).collect::<Vec<_>>()).filter(|run| !run.is_empty()))
}

/// A JSON array of `items`, each as `shown` makes it.
pub fn json_array<T: Send + 'static, S: Serialize>(
    items: Vec<T>,
    mut shown: impl FnMut(T) -> S + Send + 'static,
) -> Body {
    let elements = runs(items.into_iter().enumerate(), UNITS_PER_CHUNK).map(move |run| {
        let mut text = String::new();
        for (index, item) in run {
            text += if index == 0 { "" } else { "," };
            // Only a map whose keys are not text can fail, and there is none.
            text += serde_json::to_string(&shown(item)).as_deref().unwrap_or("null");
        }
        text
    });
    body(["[".to_owned()].into_iter().chain(elements).chain(["]\n".to_owned()]))
}
