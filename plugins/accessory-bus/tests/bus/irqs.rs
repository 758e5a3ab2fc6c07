//! IRQs by pin and by zero byte. Polls are off unless a test is about them.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_accessory_bus::plugin;

use crate::rig::*;

#[test]
fn a_scripted_module_irq_changes_an_input_at_its_time() {
    for bus in BUSES {
        let script = "sim.inputs.level = 7\nsim.events = [{ at_s = 1, set = 'lid', to = true }]";
        let table = table(bus, &format!("{NO_POLLS}\n{script}"));
        let mut bench = Bench::start(plugin(), &table).unwrap();
        let open = |bench: &mut Bench| bench.input("lid") == Some(true.into());
        assert!(bench.run_until(2 * SECOND, open).unwrap());
        assert!((SECOND..SECOND + 20 * MS).contains(&bench.now_ns()));
        assert_eq!(bench.input("level"), Some(7.into()));
        assert_eq!(bench.input("irqs"), Some(1.into()));
        assert_eq!(bench.sim().get("io:irqs"), Some(0.into()));
    }
}

#[test]
fn an_event_at_any_moment_of_serving_another_is_not_lost() {
    for bus in BUSES {
        for offset_us in (0..20_000).step_by(170) {
            let at_s = 0.5 + f64::from(offset_us) * 1e-6;
            let script = format!(
                "{NO_POLLS}\nsim.events = [{{ at_s = 0.5, set = 'jam', to = true }}, \
                 {{ at_s = {at_s}, set = 'jam', to = false }}, \
                 {{ at_s = {at_s}, set = 'lid', to = true }}]"
            );
            let mut bench = Bench::start(plugin(), &table(bus, &script)).unwrap();
            bench.run_for(700 * MS).unwrap();
            assert_eq!(bench.input("jam"), Some(false.into()), "{offset_us}");
            assert_eq!(bench.input("lid"), Some(true.into()), "{offset_us}");
        }
    }
}

#[test]
fn the_level_is_served_even_when_its_edge_was_dropped() {
    let mut rig = Rig::new(SPI, NO_POLLS);
    for glitch in 0..40 {
        rig.force("manager:irq_stuck", glitch % 2 == 0);
    }
    rig.force("lid", true);
    assert!(rig.sees("lid", true, 5 * MS));
}

#[test]
fn an_edge_without_the_level_causes_no_traffic() {
    let mut rig = Rig::new(SPI, NO_POLLS);
    let before = rig.number("manager:received");
    rig.force("manager:irq_stuck", true);
    rig.force("manager:irq_stuck", false);
    rig.bench.run_for(SECOND).unwrap();
    assert_eq!(rig.number("manager:received"), before);
}

#[test]
fn a_stuck_line_is_reported_once_and_does_not_flood_the_bus() {
    let mut rig = Rig::new(SPI, NO_POLLS);
    let before = rig.number("manager:received");
    rig.force("manager:irq_stuck", true);
    rig.bench.run_for(SECOND).unwrap();
    assert!(rig.number("manager:received") - before < 400);
    assert_eq!(rig.logged("IRQ stays active"), 1);
    rig.force("lid", true);
    assert!(rig.sees("lid", true, 15 * MS));
}

#[test]
fn without_the_wire_irqs_are_found_by_polling() {
    for bus in [SPI, I2C] {
        let mut rig = Rig::new(&bus.replace("irq =", "#"), "");
        rig.force("io:module_irq", true);
        assert!(rig.sees("irqs", 1, 70 * MS));
    }
}

#[test]
fn a_zero_ahead_of_a_reply_is_an_irq_and_costs_no_retry() {
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, NO_POLLS));
    rig.bench.open().unwrap();
    rig.bench.run_for(100 * MS).unwrap();
    mishaps.plan(&[1, 0x20], Mishap::IrqBeforeReply);
    mishaps.plan(&[1, 0x21], Mishap::IrqBeforeReply);
    let (start_ns, sweeps) = (rig.bench.now_ns(), rig.number("manager:received_0x11"));
    rig.bench.set("flood", true).unwrap();
    assert!(mishaps.all_happened() && rig.bench.now_ns() - start_ns < 5 * MS);
    rig.bench.run_for(20 * MS).unwrap();
    assert_eq!(rig.number("manager:received_0x11"), sweeps + 3);
}

#[test]
fn a_uart_that_is_kept_busy_still_has_its_irqs_served() {
    let mut rig = Rig::new(UART, "");
    let start_ns = rig.bench.now_ns();
    rig.force("io:module_irq", true);
    while rig.bench.input("irqs") != Some(1.into()) {
        rig.bench.set("flood", true).unwrap();
        rig.bench.step().unwrap();
        assert!(rig.bench.now_ns() - start_ns < 100 * MS);
    }
}

#[test]
fn a_config_irq_has_the_settings_put_back() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, NO_POLLS);
        rig.force("feeder:time_division", 0x8101);
        rig.bench.run_for(50 * MS).unwrap();
        assert_eq!(rig.number("feeder:time_division"), 0xE464);
        assert_eq!(rig.logged("`feeder` changed its configuration"), 1);
    }
}

#[test]
fn a_module_that_pauses_itself_is_a_fault() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, NO_POLLS);
        rig.force("io:paused", true);
        let outcome = rig.bench.run_for(50 * MS);
        assert_fault(outcome, FaultKind::DEVICE, "`io` has paused");
    }
}
