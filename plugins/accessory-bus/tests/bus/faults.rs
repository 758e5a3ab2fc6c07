//! Retries, silence and reboots.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_accessory_bus::plugin;

use crate::rig::*;

#[test]
fn a_command_has_three_tries() {
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, NO_POLLS));
    rig.bench.open().unwrap();
    let lose = |count| (0..count).for_each(|_| mishaps.plan(&[1, 0x20], Mishap::LoseCommand));
    lose(2);
    rig.bench.set("flood", true).unwrap();
    assert!(rig.is("flood"));
    lose(3);
    assert_fault(rig.bench.set("flood", false), FaultKind::SILENT, "0x20");
    assert!(mishaps.all_happened() && !rig.bench.delivered());
}

#[test]
fn a_late_reply_is_not_taken_for_that_of_a_later_command() {
    for delay_ms in (100..340).step_by(3) {
        let (mut rig, mishaps) = Unlucky::rig(&table(UART, "sim.inputs.level = 0x0101"));
        rig.bench.open().unwrap();
        mishaps.plan(&[1, 0x21, 2, 4], Mishap::DelayReply(delay_ms * MS));
        rig.bench.run_for(SECOND).unwrap();
        let record = rig.bench.record();
        let seen = record.input_changes.iter().map(|change| change.2);
        let seen: Vec<_> = seen.filter(|value| value.as_bool()).collect();
        assert_eq!(seen, [Value::Integer(0x0101)], "{delay_ms}");
    }
}

#[test]
fn one_false_reply_with_a_good_checksum_does_not_clear_an_interlock() {
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, "sim.inputs.lid = true"));
    rig.bench.open().unwrap();
    assert!(rig.sees("lid", true, 100 * MS));
    mishaps.plan(&[1, 0x21, 2, 0], Mishap::ReplaceReply(&[0, 0, 0x81]));
    assert!(!rig.sees("lid", false, SECOND));
    assert!(mishaps.all_happened());
}

#[test]
fn an_accessory_that_cannot_be_heard_is_a_fault_and_is_still_paused() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        rig.bench.set("flood", true).unwrap();
        rig.force("manager:mute", true);
        assert_fault(rig.bench.run_for(500 * MS), FaultKind::SILENT, "cable");
        assert_fault(rig.bench.safe_state(), FaultKind::SILENT, "cable");
        assert!(!rig.is("flood") && rig.is("feeder:paused"));
    }
}

#[test]
fn a_pulled_cable_is_a_fault_until_the_driver_opens_again() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "");
        rig.bench.sim().set_plugged(false);
        assert_fault(rig.bench.run_for(SECOND), FaultKind::LINK, "port failed");
        assert_fault(rig.bench.safe_state(), FaultKind::LINK, "port failed");
        rig.bench.sim().set_plugged(true);
        rig.bench.open().unwrap();
        assert!(rig.sees("lid", false, 100 * MS));
    }
}

#[test]
fn an_output_that_changes_by_itself_is_a_fault_and_is_not_put_back() {
    let mut rig = Rig::new(SPI, "");
    rig.bench.set("flood", true).unwrap();
    rig.force("flood", false);
    let outcome = rig.bench.run_for(200 * MS);
    assert_fault(outcome, FaultKind::DEVICE, "`flood` is no longer true");
    assert!(!rig.is("flood"));
}

#[test]
fn an_idle_accessory_that_reboots_is_found_again_by_its_irq() {
    for bus in BUSES {
        for mode in ["", "text_mode = true"] {
            let mut rig = Rig::new(bus, &format!("{NO_POLLS}\n{mode}"));
            rig.force("manager:reboot", true);
            rig.bench.run_for(SECOND).unwrap();
            assert_eq!(rig.logged("has rebooted"), 1);
            assert!(rig.is("fan"));
            assert_eq!(rig.is("manager:text_mode"), !mode.is_empty());
            rig.force("lid", true);
            assert!(rig.sees("lid", true, 20 * MS));
        }
    }
}

#[test]
fn a_reboot_at_any_moment_is_ridden_out() {
    for bus in BUSES {
        for offset_us in (0..20_000).step_by(230) {
            let at_s = 0.5 + f64::from(offset_us) * 1e-6;
            let keys = format!(
                "poll_ms = 10\nsim.boot_ms = 80\n\
                 sim.events = [{{ at_s = {at_s}, set = 'manager:reboot', to = true }}]"
            );
            let mut bench = Bench::start(plugin(), &table(bus, &keys)).unwrap();
            bench.run_for(SECOND).unwrap();
            assert_eq!(bench.sim().get("fan"), Some(true.into()), "{offset_us}");
        }
    }
}

#[test]
fn a_reboot_that_drops_an_output_is_a_fault_and_starts_nothing() {
    for bus in BUSES {
        for who in ["manager:reboot", "io:reboot"] {
            let mut rig = Rig::new(bus, "");
            rig.bench.set("flood", true).unwrap();
            rig.force(who, true);
            let outcome = rig.bench.run_for(SECOND);
            assert_fault(outcome, FaultKind::DEVICE, "rebooted, and output `flood`");
            rig.bench.open().unwrap();
            assert!(!rig.is("flood") && rig.is("fan"));
        }
    }
}

#[test]
fn outputs_are_restored_after_a_reboot_if_the_machine_file_says_so() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "on_reboot = 'restore'");
        rig.bench.set("flood", true).unwrap();
        rig.force("manager:reboot", true);
        rig.bench.run_for(SECOND).unwrap();
        assert!(rig.is("flood") && rig.is("fan"));
    }
}

#[test]
fn a_reboot_that_loses_queued_commands_is_always_a_fault() {
    for bus in BUSES {
        let mut rig = Rig::new(bus, "on_reboot = 'restore'");
        rig.bench.set("dose", 1).unwrap();
        rig.force("manager:reboot", true);
        let outcome = rig.bench.run_for(SECOND);
        assert_fault(outcome, FaultKind::DEVICE, "queue of `feeder` is lost");

        rig.bench.open().unwrap();
        rig.force("manager:reboot", true);
        let outcome = rig.bench.set("dose", 2);
        assert_fault(outcome, FaultKind::DEVICE, "may or may not have run");
    }
}

#[test]
fn on_a_noisy_line_the_same_false_reply_twice_is_not_believed() {
    let (mut rig, mishaps) = Unlucky::rig(&table(UART, "sim.inputs.lid = true"));
    rig.bench.open().unwrap();
    assert!(rig.sees("lid", true, 100 * MS));
    mishaps.plan(&[1, 0x21, 2, 0], Mishap::LoseReply);
    for _ in 0..2 {
        mishaps.plan(&[1, 0x21, 2, 0], Mishap::ReplaceReply(&[0, 0, 0x81]));
    }
    assert!(!rig.sees("lid", false, SECOND));
    assert!(mishaps.all_happened());
}

#[test]
fn a_late_ok_does_not_vouch_for_a_command_that_was_lost() {
    let table = table(UART, NO_POLLS).replace("full_scale = 1.0", "read_back = false");
    let (mut rig, mishaps) = Unlucky::rig(&table);
    rig.bench.open().unwrap();
    mishaps.plan(&[1, 0x20], Mishap::DelayReply(150 * MS));
    mishaps.plan(&[200, 0x81], Mishap::LoseCommand);
    rig.bench.set("power", 5).unwrap();
    assert_fault(rig.bench.set("beep", 1), FaultKind::LINK, "outcome unknown");
}
