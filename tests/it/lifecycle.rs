//! Stopping a worker, and the lives of its renderers.

use serde_json::json;

use crate::support::events::titled;
use crate::support::{World, column, wait_until};

#[test]
fn sigterm_finishes_the_work_in_hand_or_hands_it_back() {
    let mut world = World::new();
    world.sabotage().set("worker.shutdown_grace", "100ms");
    let mut impatient = world.worker();
    world.publish([&titled("d", "sabotage:hang")]);
    world.wait_for_hanging_render();
    impatient.terminate();
    assert_eq!(impatient.exit_code(), Some(0));
    assert_eq!(
        (world.agreements("d"), world.dead_letters().len()),
        (json!([]), 0)
    );

    world.set("worker.shutdown_grace", "2m");
    let mut patient = world.worker();
    world.wait_for_hanging_render();
    patient.terminate();
    wait_until("the worker to stop taking work", || {
        patient.readiness().status == 503
    });
    world.end_sabotage();
    assert_eq!(patient.exit_code(), Some(0));
    assert_eq!(column(&world.agreements("d"), "number"), json!([1]));
    world.settle();
}

#[test]
fn renderers_are_recycled_and_replaced_and_never_outlive_their_worker() {
    let mut world = World::new();
    // The two documents that a worker prints at its start must not use a renderer up.
    world.sabotage().set("renderer.recycle_after", 3);
    let mut worker = world.worker();
    let first = worker.renderer_pids();
    world.apply(&[titled("a", "A")]);
    assert_eq!(worker.renderer_pids(), first);
    world.apply(&[titled("b", "B"), titled("c", "C"), titled("e", "E")]);
    assert_eq!(
        worker.metric("rightsd_renderer_restarts_total{reason=\"recycled\"}"),
        1.0
    );

    crate::support::run(
        std::process::Command::new("kill").args(["-KILL", &worker.renderer_pids()[0].to_string()]),
    )
    .succeeds();
    world.publish([&titled("d", "sabotage:hang")]);
    world.wait_for_hanging_render();
    assert_eq!(
        worker.metric("rightsd_renderer_restarts_total{reason=\"crashed\"}"),
        1.0
    );

    let renderers = worker.renderer_pids();
    worker.kill();
    let is_gone = |pid: &u32| {
        std::fs::read_to_string(format!("/proc/{pid}/stat"))
            .map_or(true, |stat| stat.contains(") Z "))
    };
    wait_until("the renderer to end in mid-render", || {
        !renderers.is_empty() && renderers.iter().all(is_gone)
    });
}
