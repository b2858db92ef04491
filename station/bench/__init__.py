"""The instruments as a test uses them: connecting, driving, inspecting captures and recovering."""
