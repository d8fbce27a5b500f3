//! The window, driven through its accessibility tree, over a real file.

use std::path::Path;
use std::time::{Duration, Instant};

use eframe::egui::{Key, accesskit::Role};
use egui_kittest::{Harness, kittest::Queryable};

use crate::{app::App, tasks};

type Window = Harness<'static, Option<App>>;

fn window(path: &Path, samples: usize) -> Window {
    let db = tasks::open(path, samples).unwrap();
    let mut window = Harness::builder().with_max_steps(100).build_ui_state(
        move |ui, app: &mut Option<App>| {
            app.get_or_insert_with(|| App::new(&db, ui.ctx()).unwrap()).show(ui);
        },
        None,
    );
    window.run();
    window
}

/// Draws only when a repaint was asked for, as a real window does.
#[track_caller]
fn repaint_until(window: &mut Window, is_done: impl Fn(&Window) -> bool) {
    let start = Instant::now();
    while !is_done(window) {
        assert!(start.elapsed() < Duration::from_secs(60), "gave up on {:#?}", window.root());
        if window.ctx.has_requested_repaint() {
            window.step();
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn shows(window: &Window, text: &str) -> bool {
    window.query_all_by_label_contains(text).next().is_some()
}

fn type_into(window: &mut Window, label: &str, text: &str) {
    window.get_by_role_and_label(Role::TextInput, label).focus();
    window.step();
    window.get_by_role_and_label(Role::TextInput, label).type_text(text);
    window.step();
}

#[test]
fn a_long_list_draws_only_the_rows_in_view_and_can_be_scrolled_and_searched() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = window(&folder.path().join("tasks.json"), 100_000);
    assert!(shows(&window, "100000 listed · 66667 open · 33333 done"));
    assert!((10..50).contains(&window.query_all_by_role(Role::CheckBox).count()));

    assert!(!shows(&window, "#26"));
    for _ in 0..3 {
        window.query_all_by_role(Role::CheckBox).nth(5).unwrap().scroll_down();
        window.run();
    }
    assert!(shows(&window, "#26"));

    type_into(&mut window, "Search", "ATTIC #99993");
    repaint_until(&mut window, |window| shows(window, "1 listed"));
    assert!(shows(&window, "Measure the attic #99993"));
    assert_eq!(window.query_all_by_role(Role::CheckBox).count(), 1);
}

#[test]
fn a_second_window_follows_the_first() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tasks.json");
    let (mut first, mut second) = (window(&path, 2), window(&path, 2));

    first.get_by_role_and_label(Role::CheckBox, "Paint the shed #1").click();
    first.step();
    repaint_until(&mut second, |window| shows(window, "2 listed · 1 open · 1 done"));

    type_into(&mut second, "New task", "Feed the cat");
    second.key_press(Key::Enter);
    second.step();
    repaint_until(&mut first, |window| shows(window, "Feed the cat"));

    first.query_all_by_label("Remove").next().unwrap().click();
    first.step();
    repaint_until(&mut second, |window| shows(window, "2 listed · 2 open · 0 done"));
    assert!(!shows(&second, "Paint the shed"));
}

#[test]
fn an_idle_window_is_woken_by_a_hand_edit_and_shows_a_typo_until_it_is_mended() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tasks.json");
    std::fs::write(&path, r#"{"tasks": [{"id": 1, "title": "Old"}]}"#).unwrap();
    let mut window = window(&path, 0);
    repaint_until(&mut window, |window| !window.ctx.has_requested_repaint());

    std::fs::write(&path, r#"{"tasks": [{"id": 1, "title": "By hand"}]}"#).unwrap();
    repaint_until(&mut window, |window| shows(window, "By hand"));

    std::fs::write(&path, "{\"tasks\": [\n{\"id\": 1 \"title\": \"Mended\"}]}").unwrap();
    repaint_until(&mut window, |window| shows(window, "tasks.json:2:"));
    assert!(shows(&window, "By hand"));

    std::fs::write(&path, r#"{"tasks": [{"id": 1, "title": "Mended"}]}"#).unwrap();
    repaint_until(&mut window, |window| shows(window, "Mended") && !shows(window, "tasks.json"));
}
