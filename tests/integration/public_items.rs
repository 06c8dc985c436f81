//! The released Rust interface. If this file must change to compile, users' programs break too.

use std::fmt::{Debug, Display};
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::Arc;

use perennial::datafusion::catalog::TableProvider;
use perennial::datafusion::common::{DataFusionError, Result, ScalarValue};
use perennial::datafusion::logical_expr::LogicalPlan;
use perennial::datafusion::prelude::{DataFrame, SessionContext};
use perennial::{Session, SessionOptions, SnippetOptions, SnippetsProvider, View};

use crate::support::{Folder, RUNTIME};

fn is_shareable<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}

fn sql<'a>(session: &'a Session, text: &'a str) -> impl Future<Output = Result<DataFrame>> + Send + 'a {
    session.sql(text)
}

#[test]
fn items_keep_their_paths_signatures_and_defaults() {
    let _: fn() -> ExitCode = perennial::command_line;
    let _: fn(&SessionContext) = perennial_udfs::register_all;
    let _: fn() -> Result<Session> = Session::new;
    let _: fn(SessionOptions) -> Result<Session> = Session::with_options;
    let _: fn(&Session, &str, &str) -> Result<()> = Session::register_path;
    let _: fn(&Session) -> &SessionContext = Session::context;
    let _: fn(LogicalPlan, SnippetOptions) -> Result<SnippetsProvider> = SnippetsProvider::try_new;
    let _: fn(SnippetsProvider) -> Arc<dyn TableProvider> = |provider| Arc::new(provider);
    is_shareable::<(Session, SessionOptions, SnippetOptions, SnippetsProvider, View)>();

    let SessionOptions { threads, memory_limit, .. } = SessionOptions::default();
    assert_eq!((threads, memory_limit), (None::<usize>, None::<usize>));

    let options = SnippetOptions::default();
    assert_eq!(options, options.clone());
    let SnippetOptions { max_size, max_duration, view, since, until, hub_limit, .. } = options;
    assert_eq!((max_size, view, hub_limit), (1_usize, View::Id, 100_000_000_u64));
    assert_eq!([max_duration, since, until], [const { ScalarValue::Null }; 3]);
}

#[test]
fn a_view_is_parsed_and_shown_by_its_name() {
    fn name<T: Copy + Eq + Default + Display + FromStr<Err = DataFusionError> + serde::Serialize>(view: T) -> String {
        view.to_string()
    }
    for (view, text, json) in
        [(View::Id, "id", "\"Id\""), (View::Label, "label", "\"Label\""), (View::Order, "order", "\"Order\"")]
    {
        assert_eq!((name(view), text.parse::<View>().unwrap()), (text.into(), view));
        assert_eq!(serde_json::from_str::<View>(json).unwrap(), view);
    }
    assert!(matches!("other".parse::<View>(), Err(DataFusionError::Plan(_))));
}

#[test]
fn errors_keep_their_variants() {
    let (session, folder) = (Session::new().unwrap(), Folder::new());
    folder.write("bad.csv", "ts,src,dst\n1,a,b\n2,a,b\n3,a\n");
    let error = |text: &str| RUNTIME.block_on(async { sql(&session, text).await?.collect().await }).unwrap_err();

    let missing = error(&format!("FROM snippets({})", folder.quoted("missing.csv")));
    assert!(matches!(missing.find_root(), DataFusionError::Plan(_)), "{missing:?}");
    let bad_row = error(&format!("FROM snippets({})", folder.quoted("bad.csv")));
    assert!(matches!(bad_row.find_root(), DataFusionError::Execution(_)), "{bad_row:?}");
    let hub = error("FROM snippets((SELECT value ts, 0 src, value dst FROM range(99)), 3, 99, hub_limit => 10)");
    assert!(matches!(hub.find_root(), DataFusionError::ResourcesExhausted(_)), "{hub:?}");
}
