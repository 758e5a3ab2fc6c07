//! Settings, connecting, `config.g` and the object model.

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_rrf_link::plugin;

use crate::rig::*;

const CONFIG: &str = r#"
var size = 0
global log = ""
while iterations < 6
    var step = iterations * 10
    if iterations == 1
        continue
; A comment ends no block.
    elif iterations == 4
        break
    else
        set var.size = var.size + var.step
    while iterations < 2
        set global.log = global.log ^ iterations
if exists(var.step)
	abort "a variable outlived its block"
elif var.size == 50
	M208 X{var.size * 2} Y{line}
else
	abort "wrong size", var.size
M42 P0 S1
echo "result", result, "after", var.size / 4
"#;

#[test]
fn config_g_runs_its_conditions_and_loops_on_every_link() {
    for link in LINKS {
        let mut rig = Rig::ready(
            &format!("{link}sim.busy_chance = 0.3"),
            &[("sys/config.g", CONFIG)],
        );
        assert_eq!(
            rig.log(),
            "config.g:21: M42: the port is not configured\nresult 2 after 12.5\n"
        );
        assert_eq!(
            rig.send("echo global.log, move.axes[0].max, move.axes[1].max")
                .unwrap(),
            "010101 100.0 18.0"
        );
        assert!(rig.count("resends") > 10);
    }
}

#[test]
fn a_config_g_that_breaks_off_is_a_fault_and_runs_again_after_it() {
    let mut rig = Rig::new(SPI_7, &[("sys/config.g", "G90\nif nonsense\n  G91\n")]);
    let fault = rig.open().unwrap_err();
    assert_eq!(
        fault.to_string(),
        "the board is not set up: config.g:2: unknown value 'nonsense'"
    );
    std::fs::write(rig.path("sys/config.g"), "echo \"mended\"").unwrap();
    rig.open().unwrap();
    assert!(rig.log().ends_with("mended\n"));
}

#[test]
fn the_backup_stands_in_for_a_missing_config_g() {
    let mut rig = Rig::new(USB, &[("sys/config.g.bak", "echo \"backup\"")]);
    std::fs::remove_file(rig.path("sys/config.g")).unwrap();
    rig.open().unwrap();
    assert_eq!(rig.log(), "backup\n");
}

#[test]
fn other_versions_are_refused_by_name() {
    for (link, version, cause) in [
        (SPI_7, 2, "version 2 of the link (RepRapFirmware 3.1)"),
        (SPI_7, 5, "version 5 of the link (RepRapFirmware 3.3)"),
        (SPI_7, 8, "version 8 of the link"),
        (USB, 6, "refuses version 7 of the link on USB"),
    ] {
        let fault = Rig::new(&format!("{link}sim.version = {version}"), &[])
            .open()
            .unwrap_err();
        assert_eq!(fault.kind, FaultKind::MISMATCH);
        assert!(fault.message.contains(cause), "{fault}");
    }
}

#[test]
fn a_board_left_at_rest_keeps_its_setup_and_homing_with_its_spindle_off() {
    for link in LINKS {
        let mut rig = Rig::ready(link, &[("sys/config.g", "M453\nglobal n = 7")]);
        rig.send("G1 X5 M3 S12000").unwrap();
        rig.reach(ControllerState::IDLE);
        assert_eq!(rig.status().power, 0.5);
        rig.bench.safe_state().unwrap();
        assert_eq!(rig.number("power"), 0.0);

        rig.open().unwrap();
        let status = rig.status();
        assert_eq!(
            (
                &status.axes[..4],
                status.position_mm[0],
                status.position_known
            ),
            (&b"XYZ\0"[..], 5.0, true)
        );
        assert_eq!(
            (
                rig.send("echo global.n").unwrap().as_str(),
                rig.count("boots")
            ),
            ("7", 1)
        );
    }
}

#[test]
fn inputs_follow_an_object_model_that_outgrows_a_transfer() {
    for link in LINKS {
        let inputs = "inputs = { door = 'sensors.gpIn[0].value', last = 'sensors.analog[699].lastReading', reach = 'move.axes[0].max' }";
        let mut rig = Rig::ready(&format!("{link}sim.sensors = 700\n{inputs}"), &[]);
        let read = |rig: &Rig| {
            ["door", "last", "reach"].map(|name| rig.bench.input(name).unwrap().as_float())
        };
        assert_eq!(read(&rig), [0.0, 719.0, 200.0]);
        rig.bench.sim().set("door", true).unwrap();
        rig.send("M208 X321").unwrap();
        rig.reach(ControllerState::IDLE);
        assert_eq!(read(&rig), [1.0, 719.0, 321.0]);
    }
}

#[test]
fn an_input_that_the_board_does_not_have_is_a_fault() {
    let fault = Rig::new(&format!("{USB}inputs.door = 'sensors.gpin[0]'"), &[])
        .open()
        .unwrap_err();
    assert!(
        fault
            .message
            .contains("\"sensors.gpin[0]\", which is no number"),
        "{fault}"
    );
}

#[test]
fn bad_settings_name_their_line() {
    let card = folder(&[]);
    for (keys, expected) in [
        ("", "give either `spi` or `usb`"),
        (
            "spi = 'a'\nready_pin = '25'",
            "test.toml:3: `ready_pin`: SPI needs the TfrRdy pin",
        ),
        (
            "spi = 'a'\nready_pin = 'c:1'\nspi_hz = 1",
            "test.toml:4: `spi_hz`: must be from",
        ),
        (
            "usb = 'a'\nspi_hz = 1000000",
            "test.toml:2: `usb`: `ready_pin` and `spi_hz` belong to `spi`",
        ),
        ("usb = 'a'\npoll_ms = 0", "test.toml:3: `poll_ms`"),
        (
            "usb = 'a'\nsim.busy_chance = 1.0",
            "test.toml:3: [sim] `busy_chance`",
        ),
    ] {
        let error = Bench::new(plugin(), &table(&card, keys))
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(expected), "{error}");
    }
    let error = Bench::new(plugin(), "usb = 'a'\nfolder = 'nowhere'")
        .err()
        .unwrap();
    assert_eq!(
        error.to_string(),
        "test.toml:2: `folder`: nowhere has no sys/config.g to set the board up"
    );
}
