use serde_json::json;

use super::*;

#[tokio::test(start_paused = true)]
async fn a_command_is_written_and_confirmed() {
    for (driver, id) in UNITS {
        let rig = idle_unit(driver, "").await;
        let result = rig.confirm(id, json!({"mode": "heat", "target_temperature": 22.2, "fan_mode": "low"})).await;
        assert_eq!(result["actual"], json!({"mode": "heat", "target_temperature": 22, "fan_mode": "low"}));
        let truth = rig.truth(id);
        assert_eq!((&truth["mode"], &truth["fan_mode"]), (&json!("heat"), &json!("low")));
        assert_eq!(truth["target_temperature"].as_f64(), Some(22.0));
        assert_eq!(rig.state(id)["pending"], json!({}));
    }
}
